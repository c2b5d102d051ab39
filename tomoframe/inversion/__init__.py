"""From plugins to a model: assembly, the weighted system, the driver and the choice of weight."""
