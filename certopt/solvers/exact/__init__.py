"""The cases that exact algebra settles."""
