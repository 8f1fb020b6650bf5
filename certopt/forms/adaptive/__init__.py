"""Taylor forms in one variable, whose order and precision are chosen while they are computed."""
