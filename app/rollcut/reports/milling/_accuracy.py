"""What every report on a flexible part says of its own error."""


def frequency_error_facts(error: float | None) -> list[tuple[str, str]]:
    if error is None:
        return []
    return [("Error of the part's main frequencies", f"about {error:.2%}, from the mesh")]
