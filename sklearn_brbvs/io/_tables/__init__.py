"""Tables in any format as columns of numbers, labels and dates."""
