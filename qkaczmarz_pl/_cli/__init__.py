"""The `qkaczmarz` command: a thin layer on the library."""
