"""Problems with known answers: the tables of docs/validation.md."""
