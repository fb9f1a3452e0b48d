// An imaginary island with a lake and four kinds of habitat. Lengths are in km.
// Remake the mesh with: gmsh -2 island.geo

Mesh.MeshSizeMin = 0.165;
Mesh.MeshSizeMax = 0.165;
Mesh.Algorithm = 6; // frontal Delaunay
Mesh.MshFileVersion = 4.1;

// The coast, clockwise from the south-west.
Point(1) = {3.3, 1.5, 0}; Point(2) = {2.8, 1.6, 0}; Point(3) = {2.3, 1.25, 0};
Point(4) = {1.6, 1.3, 0}; Point(5) = {1.3, 1.8, 0}; Point(6) = {1.55, 2.4, 0};
Point(7) = {1.2, 2.9, 0}; Point(8) = {0.55, 3, 0}; Point(9) = {0.1, 3.5, 0};
Point(10) = {0.3, 4.1, 0}; Point(11) = {0.9, 4.4, 0}; Point(12) = {1.2, 5, 0};
Point(13) = {0.95, 5.6, 0}; Point(14) = {1.3, 6.2, 0}; Point(15) = {2, 6.3, 0};
Point(16) = {2.5, 6.55, 0}; Point(17) = {2.9, 7.1, 0}; Point(18) = {3.7, 7.1, 0};
Spline(1) = {1:18};
Point(19) = {4.2, 7.35, 0}; Point(20) = {4.6, 7.85, 0}; Point(21) = {5.3, 7.95, 0};
Point(22) = {5.8, 7.55, 0}; Point(23) = {5.9, 6.9, 0}; Point(24) = {6.3, 6.4, 0};
Point(25) = {6.9, 6.4, 0}; Point(26) = {7.3, 6.85, 0}; Point(27) = {7.9, 6.95, 0};
Point(28) = {8.5, 6.7, 0};
Spline(2) = {18:28};
Point(29) = {9.1, 6.6, 0}; Point(30) = {9.7, 6.95, 0}; Point(31) = {10.3, 7.45, 0};
Point(32) = {11, 7.6, 0}; Point(33) = {11.6, 7.45, 0}; Point(34) = {11.95, 6.95, 0};
Point(35) = {11.6, 6.45, 0}; Point(36) = {10.95, 6.2, 0}; Point(37) = {10.45, 5.7, 0};
Point(38) = {10.3, 5.05, 0}; Point(39) = {10.65, 4.5, 0}; Point(40) = {11.1, 4, 0};
Point(41) = {11, 3.35, 0}; Point(42) = {10.4, 3, 0}; Point(43) = {10.1, 2.45, 0};
Point(44) = {9.6, 2.05, 0}; Point(45) = {9, 1.9, 0};
Spline(3) = {28:45};
Point(46) = {8.55, 1.6, 0}; Point(47) = {8.5, 1, 0}; Point(48) = {8.25, 0.4, 0};
Point(49) = {7.65, 0.08, 0}; Point(50) = {7.1, 0.3, 0}; Point(51) = {6.8, 0.85, 0};
Point(52) = {6.2, 1.1, 0}; Point(53) = {5.5, 1, 0};
Spline(4) = {45:53};
Point(54) = {4.95, 0.7, 0}; Point(55) = {4.3, 0.7, 0}; Point(56) = {3.85, 1.15, 0};
Spline(5) = {53:56, 1};

// The shore of the lake.
Point(57) = {5.6, 4.5, 0}; Point(58) = {5.9, 4.85, 0}; Point(59) = {6.35, 4.8, 0};
Point(60) = {6.7, 4.5, 0}; Point(61) = {7.1, 4.3, 0};
Spline(6) = {57:61};
Point(62) = {7.35, 3.95, 0}; Point(63) = {7.15, 3.55, 0}; Point(64) = {6.75, 3.4, 0};
Point(65) = {6.3, 3.1, 0}; Point(66) = {5.85, 3.15, 0};
Spline(7) = {61:66};
Point(67) = {5.7, 3.6, 0}; Point(68) = {5.45, 4.05, 0};
Spline(8) = {66:68, 57};

// Borders between regions.
Point(69) = {3.75, 6.55, 0}; Point(70) = {4.2, 6.1, 0}; Point(71) = {4.75, 5.9, 0};
Point(72) = {4.85, 5.3, 0}; Point(73) = {5.15, 4.8, 0};
Spline(9) = {18, 69:73, 57};
Point(74) = {3.5, 2, 0}; Point(75) = {3.4, 2.6, 0}; Point(76) = {3.8, 3.1, 0};
Point(77) = {4.45, 3.05, 0}; Point(78) = {4.9, 2.6, 0};
Spline(10) = {1, 74:78};
Point(79) = {5.3, 2.85, 0}; Point(80) = {5.55, 2.95, 0};
Spline(11) = {78:80, 66};
Point(81) = {4.85, 2.15, 0}; Point(82) = {5.3, 1.7, 0}; Point(83) = {5.5, 1.35, 0};
Spline(12) = {78, 81:83, 53};
Point(84) = {7.55, 4.5, 0}; Point(85) = {8, 4.35, 0}; Point(86) = {8.3, 3.9, 0};
Spline(13) = {61, 84:86};
Point(87) = {8.2, 3.35, 0}; Point(88) = {8.55, 2.85, 0}; Point(89) = {8.9, 2.45, 0};
Spline(14) = {86:89, 45};
Point(90) = {8.8, 4.15, 0}; Point(91) = {9, 4.7, 0}; Point(92) = {8.6, 5.2, 0};
Point(93) = {8.2, 5.65, 0}; Point(94) = {8.4, 6.2, 0};
Spline(15) = {86, 90:94, 28};

// A glade in the forest, and a grove in the scrub.
Point(95) = {2.3, 4.9, 0}; Point(96) = {2.75, 5.3, 0}; Point(97) = {3.3, 5.15, 0};
Point(98) = {3.45, 4.6, 0}; Point(99) = {3.1, 4.15, 0}; Point(100) = {2.6, 4, 0};
Point(101) = {2.2, 4.35, 0};
Spline(16) = {95:101, 95};
Point(102) = {9.4, 3.6, 0}; Point(103) = {9.7, 4, 0}; Point(104) = {10.1, 3.95, 0};
Point(105) = {10.2, 3.55, 0}; Point(106) = {9.85, 3.15, 0}; Point(107) = {9.45, 3.15, 0};
Spline(17) = {102:107, 102};

Curve Loop(1) = {1, 9, -8, -11, -10};
Curve Loop(2) = {2, -15, -13, -6, -9};
Curve Loop(3) = {3, -14, 15};
Curve Loop(4) = {4, -12, 11, -7, 13, 14};
Curve Loop(5) = {5, 10, 12};
Curve Loop(6) = {16};
Curve Loop(7) = {17};
Plane Surface(1) = {1, 6};
Plane Surface(2) = {2};
Plane Surface(3) = {3, 7};
Plane Surface(4) = {4};
Plane Surface(5) = {5};
Plane Surface(6) = {6};
Plane Surface(7) = {7};

Physical Surface("forest", 1) = {1, 7};
Physical Surface("meadow", 2) = {2, 6};
Physical Surface("scrub", 3) = {3, 5};
Physical Surface("marsh", 4) = {4};
