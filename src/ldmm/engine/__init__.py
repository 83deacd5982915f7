"""One way to restore any cube: scene → survey → plan → learn → tiles → sink. See `driver`."""
