"""What is made from a pool's answers: records, fitted segments and archives. All synchronous."""
