"""The calendar, mortality, survival and interest. They know nothing of policies' terms."""
