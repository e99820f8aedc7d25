"""The command line. It parses, calls and prints; a command imports its job only when it runs."""
