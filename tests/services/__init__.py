"""Servers on the loopback interface that behave as the specifications of public services say."""
