"""An auxiliary variable measured with error (West and Little): the model and its two comparators."""
