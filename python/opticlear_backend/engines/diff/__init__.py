"""D, the differentiable engine. It starts in `engine`."""
