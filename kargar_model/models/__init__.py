"""The two kinds of model, each of which implements `kargar_model.interface`."""
