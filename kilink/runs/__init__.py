"""What a command and its public function share: from tracklets to whole blocks of results."""
