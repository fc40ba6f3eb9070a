"""What is asked of Kargar's model alone, since it is about dealers and banks."""
