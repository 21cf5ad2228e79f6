"""The command line: arguments, progress, reports and exit codes. One file a command."""
