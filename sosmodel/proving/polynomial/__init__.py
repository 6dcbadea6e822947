"""Methods for polynomial goals: Putinar's certificates, and branch and bound."""
