"""Shifts of the events and terms of the stations, which are solved for beside the model."""
