"""What applies steps to a state: the compiled scan and its kernel, or gates on another device."""
