"""Reading contact references, and putting them on the video's clock."""

from transforms.inputs.references.reference_file import read_reference

__all__ = ["read_reference"]
