from .._model.records import Array

def probabilities(
    values: Array, proba: Array, centres: Array, widths: Array, tail: Array
) -> Array: ...
def quantiles(
    levels: Array, proba: Array, centres: Array, widths: Array, tail: Array
) -> tuple[Array, Array]: ...
