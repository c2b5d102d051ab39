"""What users ask for. Most modules are named after their command."""
