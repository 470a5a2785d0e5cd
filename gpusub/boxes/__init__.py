"""What the methods that find boxes share."""
