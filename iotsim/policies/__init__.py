"""The built-in policies, the base classes for users' policies, and the code that runs both."""
