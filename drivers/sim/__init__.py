"""The simulated bench. It sits below the drivers, and it alone knows the true channel."""
