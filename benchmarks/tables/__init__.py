"""From a table to a model, against pandas with scikit-learn, and Vowpal Wabbit."""
