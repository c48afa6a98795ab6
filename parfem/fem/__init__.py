"""Elements, spaces, fields, integration and assembly."""
