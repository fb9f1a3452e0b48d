"""This module words the warning about a mesh that was saved in several files, of which one was given."""


def only_a_part(which: str, remedy: str) -> str:
    return (
        f"This file seems to be only one part of a mesh that was saved in several files ({which}). "
        f"The rest of the habitat is missing, and nothing disperses across the cuts. {remedy}"
    )
