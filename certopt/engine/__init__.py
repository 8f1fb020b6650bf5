"""The subdivision loop, the schedule of contractors, and the precision escalation."""
