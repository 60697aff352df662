"""What the numbers mean. Every command and public function takes its data through here."""
