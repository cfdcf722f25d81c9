"""What a book is expected to pay, and its value on other assumptions."""
