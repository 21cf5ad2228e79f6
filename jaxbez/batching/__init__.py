"""All scheduling: walking a batch inside a program and from the host, devices, and compiling."""
