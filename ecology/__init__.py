"""What a model is: species, traits, distributions, events, scenarios, and the order of a step."""
