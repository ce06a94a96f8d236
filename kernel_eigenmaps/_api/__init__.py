"""The estimators and public functions, a file each. They check what they get, and call down."""
