import numpy as np

from rppg.face import alignment, search
from rppg.imaging.picture import ArrayPicture
from tests.support.videos import portrait


def test_a_template_s_least_squares_are_those_of_numpy():
    picture = ArrayPicture(portrait(240))
    (face,) = search.find_faces(picture, [search.whole_view(picture.bounds)])
    template = alignment.Template(picture, face, alignment.rigid_landmarks(face))
    points, brightness, projection, sum_of_squares, width_px = template.patches

    def moved(across, down):
        centres = points @ template.pose + np.array([across, down]) * width_px
        return picture.brightness(centres, width_px * alignment._PATCH)

    step = alignment._GRADIENT_STEP
    gradients = np.column_stack(
        [moved(step, 0) - moved(-step, 0), moved(0, step) - moved(0, -step)]
    ) / (2 * step)
    lighting = np.column_stack([points * brightness[:, None], np.ones(len(points))])
    onto_lighting = lighting @ np.linalg.pinv(lighting)
    jacobian = (points[:, :, None] * gradients[:, None]).reshape(-1, 8)
    jacobian -= onto_lighting @ jacobian
    hessian = jacobian.T @ jacobian
    hessian += alignment._DAMPING * np.trace(hessian) / 8 * np.eye(8)
    contrast = brightness - brightness.mean()

    steps, shifts, gain, basis = np.split(projection, [8, 10, 11], axis=1)
    for found, expected in (
        (steps, jacobian @ np.linalg.inv(hessian)),
        (shifts, jacobian[:, 6:] @ np.linalg.inv(hessian[6:, 6:])),
        (gain[:, 0] * sum_of_squares, contrast),
        (sum_of_squares, contrast @ contrast),
        (basis @ basis.T, onto_lighting),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())
