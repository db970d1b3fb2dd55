"""What a recording's data show about its radio and its layout."""
