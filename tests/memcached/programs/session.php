<?php
// One request of a PHP session. Usage: session.php HOST:PORT
ini_set('session.save_handler', 'memcached');
ini_set('session.save_path', $argv[1]);
session_id('visitor');
session_start();
echo $_SESSION['visits'] = ($_SESSION['visits'] ?? 0) + 1;
