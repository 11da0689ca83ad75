"""What tests ask of an outcome's warnings: their codes and facts, and never their English."""


def codes_of(outcome):
    """Return the codes of all its diagnostics and of their details."""
    return {code for diagnostic in outcome.diagnostics for code in diagnostic.codes}


def with_code(outcome, code):
    """Return its diagnostics and details that have this code."""
    parts = (part for diagnostic in outcome.diagnostics for part in diagnostic.parts)
    return [part for part in parts if part.code is code]


def facts_of(outcome, code):
    """Return the facts of the first that has this code."""
    return with_code(outcome, code)[0].facts
