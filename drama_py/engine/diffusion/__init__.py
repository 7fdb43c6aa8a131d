"""Passing load between neighbouring parts along Hu and Blake's flow."""
