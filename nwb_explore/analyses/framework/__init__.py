"""What every analysis is built from: its declaration, parameters, selection and windows."""
