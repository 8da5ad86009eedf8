"""Work on a whole bench: opening it, running frames, tracking the room and making it safe."""
