"""What people type: quantities with units, and YAML files whose every problem is reported by line."""
