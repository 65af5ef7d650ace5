"""At start-up, turns each feed's layouts into the offset and enum tables that the engine reads."""
