"""Models to start from. `kargar init --model NAME` copies one."""
