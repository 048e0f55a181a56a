"""`pvwatch init`: propose a configuration from what files hold."""
