"""Whole jobs as a user asks for them: plan, run, export, the demo."""
