"""What people see in a browser or a picture. `static/` is shared with the monitoring report."""
