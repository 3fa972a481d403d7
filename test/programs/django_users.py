"""For `manage.py shell`: nested transactions, and threads that all write."""


def main():
    from concurrent.futures import ThreadPoolExecutor

    from django.contrib.auth.models import Group, User
    from django.db import IntegrityError, connection, transaction

    with transaction.atomic():
        for number in range(100):
            try:
                with transaction.atomic():
                    Group.objects.create(name=f"group{number % 80}")
            except IntegrityError as error:
                print(number, error)

    def add_user(number):
        User.objects.create(username=f"user{number}")
        connection.close()

    connection.settings_dict["OPTIONS"]["timeout"] = 600
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add_user, range(40)))
    print(Group.objects.count(), User.objects.count())


main()
