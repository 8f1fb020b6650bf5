"""The cone algorithms: approximation and minimisation of a function that is not too spiky."""
