"""Lead fields, dipoles and fields, as they are stored."""
