"""The model as read: which rows are standard, and so which shortcuts still hold."""
