"""The objects a modeller holds: priors, posteriors and the questions they answer."""
