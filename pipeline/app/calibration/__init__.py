"""The work of `arrayloc calibrate`: reading its inputs, and reporting what it learned."""
