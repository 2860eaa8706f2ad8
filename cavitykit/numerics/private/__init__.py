"""All that touches a private part of another library."""
