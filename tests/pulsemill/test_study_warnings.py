from pulsemill.study_warnings import warning_lines
from schemas.summary import RecordingWarning


def test_warnings_of_one_kind_share_a_line():
    said = [(f"s{n}", f"The video's end at {n}.5 s cuts 'task {'x' * n}'.") for n in range(6)]
    warnings = [
        RecordingWarning(recording=name, about="events", warning=text)
        for name, text in [
            ("a", "The video's sound is short."),
            *said,
            ("b", "The video's sound is short."),
        ]
    ]
    assert list(warning_lines(warnings)) == [
        "Warning: s0: The video's end at 0.5 s cuts 'task '. Similar in the warnings table: s1, "
        "s2, s3 and 2 more.",
        "Warning: a: The video's sound is short. Likewise b.",
    ]
