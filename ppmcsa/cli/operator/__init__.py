"""The commands of the market's operator, and of the agent's."""
